// Fast DDS with a type from an XML file. It prints each sample of the topic `in` as JSON, and writes
// it to `out`.
//
//   server-fastdds INTERFACE FILE TYPE
#include <poll.h>

#include <iostream>

#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicDataFactory.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicPubSubType.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicTypeBuilder.hpp>
#include <fastdds/dds/xtypes/utils.hpp>
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.hpp>

using namespace eprosima::fastdds::dds;

template <typename Qos> Qos durable() {
    Qos qos;
    qos.reliability().kind = RELIABLE_RELIABILITY_QOS;
    qos.durability().kind = TRANSIENT_LOCAL_DURABILITY_QOS;
    qos.data_sharing().off();
    qos.representation().m_value = {XCDR2_DATA_REPRESENTATION};
    return qos;
}

int main(int argc, char **argv) {
    auto factory = DomainParticipantFactory::get_instance();
    DynamicTypeBuilder::_ref_type builder;
    if (argc != 4 || factory->load_XML_profiles_file(argv[2]) != RETCODE_OK ||
        factory->get_dynamic_type_builder_from_xml_by_name(argv[3], builder) != RETCODE_OK)
        return 2;
    // UDP only: shared memory would leave files behind, and reach across namespaces.
    auto udp = std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>();
    udp->interface_allowlist.emplace_back(argv[1]);
    DomainParticipantQos qos;
    qos.transport().use_builtin_transports = false;
    qos.transport().user_transports = {udp};
    auto *participant = factory->create_participant(0, qos);
    auto type = builder->build();
    TypeSupport(new DynamicPubSubType(type)).register_type(participant);
    auto topic = [&](const char *name) { return participant->create_topic(name, argv[3], TOPIC_QOS_DEFAULT); };
    auto *reader = participant->create_subscriber(SUBSCRIBER_QOS_DEFAULT)
                       ->create_datareader(topic("in"), durable<DataReaderQos>());
    auto *writer = participant->create_publisher(PUBLISHER_QOS_DEFAULT)
                       ->create_datawriter(topic("out"), durable<DataWriterQos>());
    for (pollfd input{0, POLLIN, 0}; poll(&input, 1, 20) == 0;) {
        auto data = DynamicDataFactory::get_instance()->create_data(type);
        SampleInfo info;
        if (reader->take_next_sample(&data, &info) == RETCODE_OK && info.valid_data) {
            json_serialize(data, DynamicDataJsonFormat::EPROSIMA, std::cout);
            std::cout << std::endl;
            writer->write(&data);
        }
    }
    std::_Exit(0);
}
